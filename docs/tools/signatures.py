"""The reference reads the source, so it must be told where a caller sees another signature."""

import griffe


class PublicSignatures(griffe.Extension):
    """A `built_in` statistic is called with a matrix alone, and returns an array."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if any(each.callable_path.endswith(".built_in") for each in func.decorators):
            func.parameters = griffe.Parameters(func.parameters["matrix"])
            func.returns = func.parameters["matrix"].annotation


class NumbersAsDefaults(griffe.Extension):
    """A default that names one of the package's constants is shown as that number."""

    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        for parameter in func.parameters:
            default = parameter.default
            is_name = isinstance(default, griffe.ExprName)
            if is_name and default.name.isupper() and default.canonical_path.startswith("jaxsamp."):
                value = func.modules_collection[default.canonical_path].value
                if isinstance(value, str):  # griffe keeps a literal as its text
                    parameter.default = value
