def allocate(seen):
    return (seen.best_gain > 0.1) / seen.power_price
