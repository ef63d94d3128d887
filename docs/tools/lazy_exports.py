"""Show the API reference the names that packages export lazily, which only their stub files list."""

import griffe


class LazyExports(griffe.Extension):
    """Treat a stub's re-exports, other than subpackages, as the package's `__all__`."""

    def on_module(self, *, mod: griffe.Module, **kwargs: object) -> None:
        if "lazy_loader" in mod.members:
            stubbed = [member for member in mod.members.values() if member.is_alias and not member.runtime]
            for member in stubbed:
                member.runtime = True
            mod.exports = [member.name for member in stubbed]
