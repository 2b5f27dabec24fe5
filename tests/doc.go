// Package tests holds black-box tests: real processes use the public API and the
// built pmlock command, and are killed with real signals.
package tests
