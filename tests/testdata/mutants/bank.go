package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/locks"
)

func init() {
	asCheck(func(path string, returned int) error {
		pool, err := locks.Open(path, locks.Options{DataSize: 4096})
		check(err)
		me, err := pool.Attach("worker-1")
		check(err)
		_, lockErr := me.Mutex(0).Lock(context.Background())
		b, err := locks.Root[books](pool)
		if b.Checking+b.Savings != 0 || b.Savings < 10*int64(returned) {
			return fmt.Errorf("%+v after %d transfers", b, returned)
		}
		return errors.Join(lockErr, err, me.Mutex(0).Unlock())
	})
}
