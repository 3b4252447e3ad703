"""Drawing of plain labelled arrays. It loads matplotlib, so import it on first use."""
