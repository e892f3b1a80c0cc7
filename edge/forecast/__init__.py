"""From the health index to remaining life: the step trigger and the forecasters."""
