package main

import (
	"context"
	"errors"
)

func init() {
	asCheck(func(path string, _ int) error {
		_, firstErr := open(path, "first") // each name lets go of what it died holding
		s, err := open(path, "second")
		if err := errors.Join(firstErr, err); err != nil {
			return err
		}
		if _, err := s.audit(context.Background()); *s.shards != ([shards]shard{}) { // else the keys are yet to be dealt
			return err
		}
		return nil
	})
}
