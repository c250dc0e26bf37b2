"""The estimators that the DUN is compared with."""
