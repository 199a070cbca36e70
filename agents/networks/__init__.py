"""The networks of stored agents. All but the graph network need torch to act."""
