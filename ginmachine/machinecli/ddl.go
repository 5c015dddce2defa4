package machinecli

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v3"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
)

func (a *app) ddl(context.Context, *cli.Command) error {
	ddl, err := sqlstore.DDL(sqlstore.WithPrefix(a.vars.Text("CRON_STORE_PREFIX")))
	if err != nil {
		return fmt.Errorf("CRON_STORE_PREFIX: %w", err)
	}
	fmt.Fprint(a.out, ddl)
	return nil
}
