/* Gathers all of Go's variables, and none of C's, for image.c. */
SECTIONS {
	.pmlock.data : {
		pmlock_go_data = .;
		*:go.o(.data .noptrdata .go.*)
		pmlock_go_data_end = .;
	}
	.pmlock.bss : {
		pmlock_go_bss = .;
		*:go.o(.bss .noptrbss)
		pmlock_go_bss_end = .;
	}
}
