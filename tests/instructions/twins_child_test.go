//go:build amd64 && !race

package instructions

import (
	"context"
	"errors"
	"log"
	"os"
	"runtime"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// twinVariable makes this program the Go twin of tests/c/traced.c.
const twinVariable = "PMLOCK_TRACED_TWIN"

func init() {
	if os.Getenv(twinVariable) != "" {
		runtime.LockOSThread()
		if err := playCalls(os.Args[1], os.Args[2]); err != nil {
			log.Fatal(err)
		}
		os.Exit(0)
	}
}

// playCalls makes a call for each letter, raises startSignal, and makes them again.
// A marker follows each of those, and says whether it failed.
func playCalls(path, letters string) error {
	pool, err := locks.Open(path, locks.Options{})
	if err != nil {
		return err
	}
	me, err := pool.Attach("traced")
	if err != nil {
		return err
	}
	mu, data := me.Mutex(0), pool.Data()
	call := func(letter rune) (err error) {
		switch letter {
		case 'l':
			_, err = mu.Lock(context.Background())
		case 'u':
			err = mu.Unlock()
		case 'f':
			err = pool.Persist(data[60:200])
		case 'p':
			err = mu.Protect(data[60:70], data[62:64], data[:0], data[255:264])
		case 'q':
			err = mu.Protect(data[64:80])
		case 'r':
			_, err = mu.RLock(context.Background())
		case 'v':
			err = mu.RUnlock()
		case 's':
			err = mu.Signal()
		default:
			err = errors.ErrUnsupported
		}
		return err
	}
	for _, letter := range letters {
		err = errors.Join(err, call(letter))
	}
	if err != nil {
		return err
	}
	err = unix.Tgkill(os.Getpid(), os.Getpid(), startSignal)
	for _, letter := range letters {
		failed := uintptr(0)
		if call(letter) != nil {
			failed = 1
		}
		unix.RawSyscallNoError(marker, failed, 0, 0)
	}
	return err
}
