// Command scribe opens a pool, takes the steps that tests/mounts gives it, and
// exits without closing anything.
//
//	attach=NAME   attach
//	hold=NAME     attach if need be, and lock mutex 0
//	share=NAME    the same, for reading
//	persist=TEXT  store TEXT at the end of the data, and persist that
//	persist       persist it again, without a store
//	draft=TEXT    protect and store TEXT there, and stay inside
//	commit=TEXT   the same, and unlock
//	update=TEXT   the same, in one call of UpdateParts
//	print         print it
//	evict         ask the kernel to drop the pool from memory
//	retire        end the first thread, and go on in another
//	sh=COMMAND    run a command
//	fail:STEP     take a step that must fail
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

const textSize = 16

func init() { runtime.LockOSThread() }

func main() {
	pool, err := locks.Open(os.Args[1], locks.Options{MustExist: true})
	if err != nil {
		log.Fatal(err)
	}
	takeAll(pool, os.Args[2:])
}

func takeAll(pool *locks.Pool, steps []string) {
	for n, step := range steps {
		if step == "retire" {
			go takeAll(pool, steps[n+1:])
			_, _, errno := unix.Syscall(unix.SYS_EXIT, 0, 0, 0)
			log.Fatal(errno)
		}
		step, mustFail := strings.CutPrefix(step, "fail:")
		if err := take(pool, step); (err != nil) != mustFail {
			log.Fatalf("%s: %v", step, err)
		}
		if mustFail {
			clear(attached)
		}
	}
	os.Exit(0)
}

var attached = map[string]*locks.Participant{}

func attach(pool *locks.Pool, name string) (me *locks.Participant, err error) {
	if me = attached[name]; me == nil {
		me, err = pool.Attach(name)
		attached[name] = me
	}
	return me, err
}

func evict() error {
	maps, err := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		var from, to uintptr
		if _, err := fmt.Sscanf(line, "%x-%x rw-s", &from, &to); err != nil {
			continue
		}
		for range 3 { // a page that has just been used is spared once
			if _, _, errno := unix.Syscall(unix.SYS_MADVISE, from, to-from, unix.MADV_PAGEOUT); errno != 0 {
				return errno
			}
		}
	}
	return err
}

func take(pool *locks.Pool, step string) error {
	text := pool.Data()[max(len(pool.Data())-textSize, 0):]
	switch verb, argument, _ := strings.Cut(step, "="); verb {
	case "attach":
		_, err := attach(pool, argument)
		return err
	case "evict":
		return evict()
	case "hold":
		me, err := attach(pool, argument)
		if err != nil {
			return err
		}
		if _, err := me.Mutex(0).TryLock(); err != nil {
			return errors.Join(err, me.Close())
		}
		return nil
	case "share":
		me, err := attach(pool, argument)
		if err != nil {
			return err
		}
		_, err = me.Mutex(0).RLock(context.Background())
		return err
	case "persist":
		if argument != "" {
			clear(text)
		}
		copy(text, argument)
		return pool.Persist(text)
	case "draft", "commit":
		me, err := attach(pool, "editor")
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
	case "update":
		me, err := attach(pool, "editor")
		if err != nil {
			return err
		}
		return me.Mutex(0).UpdateParts(context.Background(), func(locks.Grant) error {
			copy(text, argument)
			return nil
		}, text)
	case "print":
		_, err := fmt.Printf("%s\n", bytes.TrimRight(text, "\x00"))
		return err
	case "sh":
		return exec.Command("sh", "-c", argument).Run()
	}
	log.Fatalf("there is no step %q", step)
	return nil
}
