package format

import (
	"encoding/binary"
	"math"
	"math/bits"
	"sync"
)

// Digest is the format's digest of a text. It is never zero.
func Digest(text []byte) uint64 { return Hash(text) | 1<<63 | 1 }

// Hash returns the first 8 bytes of a SHA-256 (FIPS 180-4), as a word.
// Package crypto/sha256 would bring 32 MiB of zeroed memory into every C program
// that links pmlock, and nothing here is secret.
func Hash(text []byte) uint64 {
	const blockSize = 64
	message := append(append([]byte{}, text...), 0x80)
	for len(message)%blockSize != blockSize-8 {
		message = append(message, 0)
	}
	message = binary.BigEndian.AppendUint64(message, 8*uint64(len(text)))

	right := func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) }
	hash, k := sha256Constants()
	for ; len(message) > 0; message = message[blockSize:] {
		var w [64]uint32
		a, b, c, d, e, f, g, h := hash[0], hash[1], hash[2], hash[3], hash[4], hash[5], hash[6], hash[7]
		for t := range w {
			if t < 16 {
				w[t] = binary.BigEndian.Uint32(message[4*t:])
			} else {
				x, y := w[t-15], w[t-2]
				w[t] = w[t-16] + (right(x, 7) ^ right(x, 18) ^ x>>3) + w[t-7] + (right(y, 17) ^ right(y, 19) ^ y>>10)
			}
			t1 := h + (right(e, 6) ^ right(e, 11) ^ right(e, 25)) + (e&f ^ ^e&g) + k[t] + w[t]
			t2 := (right(a, 2) ^ right(a, 13) ^ right(a, 22)) + (a&b ^ a&c ^ b&c)
			a, b, c, d, e, f, g, h = t1+t2, a, b, c, d+t1, e, f, g
		}
		for n, v := range [...]uint32{a, b, c, d, e, f, g, h} {
			hash[n] += v
		}
	}
	return bits.ReverseBytes64(uint64(hash[0])<<32 | uint64(hash[1]))
}

// sha256Constants are the fractions of the square and cube roots of the first primes.
var sha256Constants = sync.OnceValues(func() (start [8]uint32, k [64]uint32) {
	fraction := func(root float64) uint32 { return uint32(uint64(root * (1 << 32))) }
	for n, p := 0, 2; n < len(k); p++ {
		factor := 2
		for factor*factor <= p && p%factor != 0 {
			factor++
		}
		if factor*factor <= p {
			continue
		}
		if k[n] = fraction(math.Cbrt(float64(p))); n < len(start) {
			start[n] = fraction(math.Sqrt(float64(p)))
		}
		n++
	}
	return start, k
})
