"""The one vocabulary: what the words of a name propose."""
