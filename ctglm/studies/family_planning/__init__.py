"""The growth of the number of couples, and the births that contraception averts."""
