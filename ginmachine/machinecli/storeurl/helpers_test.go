package storeurl_test

import (
	"context"
	"fmt"
	"os"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecli/storeurl"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestMain(m *testing.M) {
	rig.SetParallel(8)
	os.Exit(m.Run())
}

// outcome is what becomes of a program that starts on a URL.
type outcome string

const (
	works   outcome = "works"
	waits   outcome = "starts, and waits for its store"
	refuses outcome = "does not start"
)

// urlCase is a URL, and what a program that starts on it must do and say.
// Its secret parts are written as HUSH.
type urlCase struct {
	name string
	url  string
	want outcome
	says string
}

func check(t *testing.T, cases []urlCase) {
	t.Helper()
	for _, tc := range cases {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			got, output := start(t, tc.url)
			if got != tc.want {
				t.Errorf("the program %s, want that it %s:\n%s", got, tc.want, output)
			}
			rig.WantText(t, output, tc.says)
			rig.WantNoText(t, output, "HUSH")
		})
	}
}

// start does what the command serve does with a URL. It returns all errors and the log as one text.
func start(t *testing.T, url string) (outcome, string) {
	store, connections, err := storeurl.Open(t.Context(), url, "")
	if err != nil {
		return refuses, err.Error()
	}
	defer connections.Close()
	var log rig.Log
	job := machinecron.Job{Name: "job", Run: func(context.Context, machinecron.Run) (any, error) { return nil, nil }}
	server, err := machinecron.NewServer(t.Context(), machinecron.Config{Store: store, Jobs: []machinecron.Job{job}, Logger: log.Logger()})
	if err != nil {
		return refuses, fmt.Sprint(err, &log)
	}
	defer func() { _ = server.Shutdown(t.Context()) }()
	if err := server.Ready(t.Context()); err != nil {
		return waits, fmt.Sprint(err, &log)
	}
	return works, log.String()
}
