package tick

// Now reads the clock, once earlier instructions have run.
func Now() Count
