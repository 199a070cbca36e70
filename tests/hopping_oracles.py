"""Beam hopping worked out plainly, without the kernels."""

import numpy as np


def cell_snr(snapshot):
    """(cells, beams) Each cell's SNR from each beam within 12 radii: its users' mean, by demand."""
    system = snapshot.system
    centres = snapshot.system.beam_centres_km
    from_beam = system.snr(np.linalg.norm(snapshot.positions_km[:, None] - centres, axis=2))
    from_beam *= (snapshot.snr / from_beam[np.arange(len(from_beam)), snapshot.cell])[:, None]
    snr = np.zeros((system.beams, system.beams))
    for cell in np.unique(snapshot.cell[snapshot.demand_mbps > 0]):
        members = snapshot.cell == cell
        snr[cell] = np.average(from_beam[members], axis=0, weights=snapshot.demand_mbps[members])
    apart = np.linalg.norm(centres[:, None] - centres, axis=2) / system.radius_km
    return snr * (apart <= (12.000001 if system.interference else 0))


def rates_mbps(snapshot, patterns):
    """(patterns, lit) The rates of the lit cells of each pattern."""
    patterns = np.array(patterns)
    system = snapshot.system
    snr = cell_snr(snapshot)[patterns[:, :, None], patterns[:, None, :]]
    wanted = np.diagonal(snr, axis1=1, axis2=2)
    return system.carriers * system.rate_mbps(wanted / (1 + snr.sum(axis=2) - wanted))


def rates_with_power_mbps(snapshot, cells, power_w):
    """The rates of some lit cells, if their beams have these powers."""
    system = snapshot.system
    rates = []
    snr = cell_snr(snapshot) / (system.carriers * system.carrier_power_w)  # for each watt
    for cell, own_w in zip(cells, power_w, strict=True):
        heard = sum(
            snr[cell, beam] * w for beam, w in zip(cells, power_w, strict=True) if beam != cell
        )
        rates.append(system.carriers * system.rate_mbps(snr[cell, cell] * own_w / (1 + heard)))
    return np.array(rates)


def sent_mbit(waiting_mbit, capacity_mbit):
    """What is sent of each age, oldest first. The last axis of `waiting_mbit` is the age."""
    ahead = np.flip(np.flip(waiting_mbit, -1).cumsum(-1), -1) - waiting_mbit
    return np.clip(capacity_mbit[..., None] - ahead, 0, waiting_mbit)


def loss(episode, policy, slots=300):
    outcomes = [episode.step(policy(episode.queues)) for _ in range(slots)]
    expired = sum(outcome.after_mbit[:, -1].sum() for outcome in outcomes)
    return expired / sum(outcome.before_mbit[:, 0].sum() for outcome in outcomes)
