package main

import _ "github.com/pmlock/pmlock/cmd/pmlock/internal/lazypmem" // in libpmem's place
