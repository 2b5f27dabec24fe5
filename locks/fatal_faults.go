//go:build race || clibrary

package locks

// faultsAreFatal says that a touch of a pool that has been unmapped cannot be caught. The race
// detector makes atomic operations on a stack of its own, and the C library leaves SIGSEGV to its host.
const faultsAreFatal = true
