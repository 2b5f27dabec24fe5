//go:build !race && !clibrary

package locks

const faultsAreFatal = false
