package main

import (
	"context"
	"fmt"
)

func init() {
	asCheck(func(path string, _ int) error {
		q, err := open(path)
		if err != nil {
			return err
		}
		a, err := q.audit(context.Background())
		if a.lost != 0 || a.doubled != 0 {
			return fmt.Errorf("%+v", a)
		}
		return err
	})
}
