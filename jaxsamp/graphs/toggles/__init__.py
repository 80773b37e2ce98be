"""One graph at a time, changed a dyad at a time, in work that follows its ties."""
