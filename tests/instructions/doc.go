// Package instructions checks what the simulator cannot: that the shipped build
// really executes its flushes and fences. Its tests single-step a child process
// through Lock, Persist and Unlock with ptrace, on x86-64.
package instructions
