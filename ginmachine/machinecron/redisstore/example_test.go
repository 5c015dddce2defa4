package redisstore_test

import (
	"context"
	"log"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron"
	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/redisstore"
)

func Example() {
	run := func(ctx context.Context, jobs []machinecron.Job) error {
		client, err := redisstore.Connect(ctx, "redis://:password@redis.internal:6379/0")
		if err != nil {
			return err
		}
		defer client.Close()
		store := redisstore.New(client, redisstore.WithPrefix("billing:"))

		server, err := machinecron.NewServer(ctx, machinecron.Config{Jobs: jobs, Store: store})
		if err != nil {
			return err
		}
		// Mount the server and serve; close the client only after this.
		return server.Shutdown(ctx)
	}
	log.Print(run(context.Background(), nil))
}
