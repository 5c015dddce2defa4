package machineclient_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"time"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machineclient"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinetest"
)

func Example() {
	// A local issuer and API stand in for real ones.
	issuer := machinetest.New()
	auth, err := ginmachine.New(context.Background(), issuer.Config())
	if err != nil {
		log.Panic(err)
	}
	defer auth.Close()
	api := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if machine, err := auth.AuthenticateRequest(r); err == nil {
			fmt.Fprintln(w, "hello,", machine.ID())
		}
	}))
	defer api.Close()
	cfg := machineclient.Config{ // or machineclient.ConfigFromEnv()
		MachineSecretKey: issuer.AddMachine(machinetest.Machine{ID: "mch_cron"}).SecretKey,
		HTTPClient:       issuer.Client(),
	}

	source, err := machineclient.New(cfg)
	if err != nil {
		log.Panic(err)
	}
	client := source.Client()
	client.Timeout = time.Minute
	resp, err := client.Post(api.URL+"/cron/report", "", nil)
	if err != nil {
		log.Panic(err)
	}
	defer resp.Body.Close()
	_, _ = io.Copy(os.Stdout, resp.Body)
	// Output: hello, mch_cron
}
