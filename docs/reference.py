"""Tells the site's reference what reading the source cannot: the names that load on first use, and
the `fit_*` functions, which are made from their estimators."""

import importlib
import inspect

import griffe


class PublicNames(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: object) -> None:
        for module in (
            pkg,
            *(pkg[name] for name in ("estimators", "plots", "rules", "strategies")),
        ):
            module.exports = list(importlib.import_module(module.path).__all__)

    def on_attribute_instance(
        self, *, attr: griffe.Attribute, agent: griffe.Visitor, **_: object
    ) -> None:
        if attr.parent is None or "fit_function(" not in str(attr.value):
            return
        made = griffe.dynamic_import(attr.path)
        parameters = (
            griffe.Parameter(
                each.name,
                kind=griffe.ParameterKind[each.kind.name.lower()],
                default=None if each.default is each.empty else repr(each.default),
            )
            for each in inspect.signature(made).parameters.values()
        )
        function = griffe.Function(attr.name, parameters=griffe.Parameters(*parameters))
        function.docstring = griffe.Docstring(
            made.__doc__,
            parent=function,
            parser=agent.docstring_parser,
            parser_options=agent.docstring_options,
        )
        attr.parent.set_member(attr.name, function)
