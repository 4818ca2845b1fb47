"""The best powers under linear limits."""
