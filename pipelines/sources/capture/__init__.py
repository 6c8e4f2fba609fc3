"""Live audio, from a sound card or a pipe, as blocks on the clock of this computer."""
