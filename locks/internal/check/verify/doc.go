// Package verify runs the shipped lock in the simulator. It is all tests, behind
// the build tag "sim". docs/verification.md says what they check.
package verify
