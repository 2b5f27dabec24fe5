package format

import "hash/crc32"

// Checksum is the CRC-32C of the header or of a name.
func Checksum(text []byte) uint32 { return crc32.Checksum(text, &castagnoli) }

// crc32.MakeTable would also prepare for texts of kilobytes, which takes 0.3 ms of
// every program's start.
var castagnoli = func() (table crc32.Table) {
	for n := range table {
		rest := uint32(n)
		for range 8 {
			rest = rest>>1 ^ rest&1*crc32.Castagnoli
		}
		table[n] = rest
	}
	return table
}()
