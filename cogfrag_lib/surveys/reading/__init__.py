"""From a file to an array of sizes, with every guess stated."""
