/* Gathers all of Go's variables, and none of C's, for image.c. */
SECTIONS {
	/* On arm64, GNU ld 2.40 crashes on a section that has both Go's code and C's. */
	.text.go : { *:go.o(.text) }
	.pmlock.data : {
		go_data = .;
		*:go.o(.data .noptrdata .go.*)
		go_data_end = .;
	}
	.pmlock.bss : {
		go_bss = .;
		*:go.o(.bss .noptrbss)
		go_bss_end = .;
	}
}
