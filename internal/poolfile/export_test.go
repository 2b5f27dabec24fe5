package poolfile

// Pretend is for tests that come through package locks.
var Pretend = pretend
