// Command scribe opens a pool, takes the steps that tests/mounts gives it, and
// exits without closing anything.
//
//	hold=NAME     attach, and lock mutex 0
//	persist=TEXT  store TEXT at the end of the data, and persist that
//	persist       persist it again, without a store
//	draft=TEXT    protect and store TEXT there, and stay inside
//	commit=TEXT   the same, and unlock
//	print         print it
//	sh=COMMAND    run a command
//	fail:STEP     take a step that must fail
package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strings"

	"github.com/pmlock/pmlock/locks"
)

const textSize = 16

func main() {
	pool, err := locks.Open(os.Args[1], locks.Options{MustExist: true})
	if err != nil {
		log.Fatal(err)
	}
	for _, step := range os.Args[2:] {
		step, mustFail := strings.CutPrefix(step, "fail:")
		if err := take(pool, step); (err != nil) != mustFail {
			log.Fatalf("%s: %v", step, err)
		}
	}
}

func take(pool *locks.Pool, step string) error {
	text := pool.Data()[max(len(pool.Data())-textSize, 0):]
	switch verb, argument, _ := strings.Cut(step, "="); verb {
	case "hold":
		me, err := pool.Attach(argument)
		if err != nil {
			return err
		}
		if _, err := me.Mutex(0).TryLock(); err != nil {
			return errors.Join(err, me.Close())
		}
		return nil
	case "persist":
		copy(text, argument)
		return pool.Persist(text)
	case "draft", "commit":
		me, err := pool.Attach("editor")
		if err != nil {
			return err
		}
		mu := me.Mutex(0)
		if _, err := mu.TryLock(); err != nil {
			return err
		}
		if err := mu.Protect(pool.Data()[:1], text); err != nil {
			return errors.Join(err, me.Close())
		}
		if copy(text, argument); verb == "commit" {
			return mu.Unlock()
		}
		return nil
	case "print":
		_, err := fmt.Printf("%s\n", bytes.TrimRight(text, "\x00"))
		return err
	case "sh":
		return exec.Command("sh", "-c", argument).Run()
	}
	log.Fatalf("there is no step %q", step)
	return nil
}
