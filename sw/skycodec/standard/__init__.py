"""Standard 8-bit streams inside our own. Each reader checks the stated size before a library sees it."""
