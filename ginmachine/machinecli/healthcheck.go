package machinecli

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/urfave/cli/v3"
)

func (a *app) healthcheck(ctx context.Context, _ *cli.Command) error {
	address := a.vars.address("127.0.0.1")
	if err := a.vars.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 4*time.Second)
	defer cancel()
	resp, err := get(ctx, a.directClient(), "http://"+address+"/readyz")
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		body, _ := io.ReadAll(io.LimitReader(resp.Body, 200))
		return fmt.Errorf("not ready: %d %q", resp.StatusCode, body)
	}
	return nil
}
