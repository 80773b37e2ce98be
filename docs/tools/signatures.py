"""The reference reads the source, so it must be told where a decorator changes a signature."""

import griffe


class PublicSignatures(griffe.Extension):
    """A `built_in` statistic is called with a matrix alone, and returns an array."""

    def on_function_instance(self, *, func: griffe.Function, **_: object) -> None:
        if any(each.callable_path.endswith(".built_in") for each in func.decorators):
            func.parameters = griffe.Parameters(func.parameters["matrix"])
            func.returns = func.parameters["matrix"].annotation
