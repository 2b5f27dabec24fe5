package main

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
)

func init() {
	asCheck(func(_ string, returned int) error {
		again := exec.Command(os.Args[0])
		again.Env = append(os.Environ(), "PMLOCK_RETURNED=")
		printed, err := again.CombinedOutput()
		if sum := strings.TrimSpace(string(printed)); sum != fmt.Sprint(returned+1) && sum != fmt.Sprint(returned+2) {
			return fmt.Errorf("after %d additions the next gives %s", returned, sum)
		}
		return err
	})
}
