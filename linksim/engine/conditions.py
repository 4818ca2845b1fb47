from linksim.engine.assemble.conditions import conditions  # noqa: F401
