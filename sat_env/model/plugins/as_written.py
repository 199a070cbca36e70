"""What a module's file plainly says. The file's fingerprint covers such values already."""

import ast
import contextlib
import importlib.util
import sys
from types import CodeType, ModuleType

from sat_env.model.plugins.import_state import content_of, file_of
from sat_env.model.plugins.pickling import home_of
from sat_env.model.plugins.reach import nested_code

# An expression made of only these, such as `[4] * 6`, names nothing and calls nothing.
_ARITHMETIC: tuple[type, ...] = (ast.Constant, ast.List, ast.Tuple, ast.Dict, ast.Set, ast.Load)
_ARITHMETIC += (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop)


class AsWritten:
    """The literals, imports and code in a module's file, read without running it."""

    def __init__(self, module: ModuleType) -> None:
        self._package = module.__package__
        self._literals: dict[str, str] = {}
        self._imports: dict[str, tuple[str, str | None]] = {}
        self._code: set[CodeType] = set()
        file = file_of(module)
        with contextlib.suppress(SyntaxError, ValueError, ImportError):
            tree = ast.parse((file and content_of(file)) or b"")
            self._code = set(nested_code(compile(tree, str(file), "exec", dont_inherit=True)))
            self._read(tree.body, prefix="")

    def gives(self, name: str, value: object) -> bool:
        """Say whether the file plainly gives this value to a dotted name."""
        if isinstance(value, CodeType):
            return value in self._code
        if name in self._imports and (isinstance(value, ModuleType) or home_of(value)):
            module, attribute = self._imports[name]
            found = sys.modules.get(module)
            return value is (getattr(found, attribute, None) if attribute else found)
        return name in self._literals and repr(value) == self._literals[name]

    def _read(self, statements: list[ast.stmt], prefix: str) -> None:
        for node in statements:
            if isinstance(node, ast.Assign):
                for target in node.targets:
                    self._note_literal(prefix + ast.unparse(target), node.value)
            elif isinstance(node, ast.AnnAssign) and node.value is not None:
                self._note_literal(prefix + ast.unparse(node.target), node.value)
            elif isinstance(node, ast.ClassDef):
                self._read(node.body, f"{prefix}{node.name}.")
            elif isinstance(node, ast.FunctionDef):
                self._note_defaults(prefix + node.name, node.args)
            elif isinstance(node, ast.Import):
                for alias in node.names:
                    module = alias.name if alias.asname else alias.name.partition(".")[0]
                    self._imports[prefix + (alias.asname or module)] = module, None
            elif isinstance(node, ast.ImportFrom):
                relative = "." * node.level + (node.module or "")
                module = importlib.util.resolve_name(relative, self._package)
                for alias in node.names:
                    self._imports[prefix + (alias.asname or alias.name)] = module, alias.name

    def _note_defaults(self, function: str, arguments: ast.arguments) -> None:
        self._note_literal(f"{function}.__defaults__", ast.Tuple(arguments.defaults))
        pairs = zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
        given = {ast.Constant(keyword.arg): default for keyword, default in pairs if default}
        self._note_literal(f"{function}.__kwdefaults__", ast.Dict([*given], [*given.values()]))

    def _note_literal(self, name: str, node: ast.expr) -> None:
        if all(isinstance(part, _ARITHMETIC) for part in ast.walk(node)):
            with contextlib.suppress(ArithmeticError, TypeError, ValueError):
                self._literals[name] = repr(eval(ast.unparse(node), {}))
