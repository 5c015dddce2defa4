package sqlstore_test

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// mostCost is half of jit_above_cost. Past that default, PostgreSQL compiles a statement each time.
const mostCost = 50_000

// sentStatements has the latest arguments of each statement that a pool has sent.
type sentStatements struct{ sync.Map }

func (s *sentStatements) TraceQueryStart(ctx context.Context, _ *pgx.Conn, data pgx.TraceQueryStartData) context.Context {
	s.Store(data.SQL, data.Args)
	return ctx
}

func (*sentStatements) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func TestEachStatementsPlanIsCheapOnFullTables(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	scansLargeTable := regexp.MustCompile(`"Node Type": "Seq Scan",[^{}]*"Relation Name": "cron_(keys|runs)"`)
	for _, size := range []struct{ jobs, runs int }{{1, 100_000}, {3, 100_000}, {30, 8640}, {1000, 100}} {
		t.Run(fmt.Sprint(size.jobs, " jobs"), func(t *testing.T) {
			server, sent := newPostgres(t), &sentStatements{}
			config, _ := pgx.ParseConfig(server.URL())
			config.Tracer = sent
			db, admin := stdlib.OpenDB(*config), server.DB()
			defer db.Close()
			var names []string
			for i := range size.jobs {
				names = append(names, fmt.Sprint("job", i))
			}
			mustExec(t, admin, `CREATE TABLE bills (run text)`)
			a := newAPI(t, sqlstore.Postgres(db), billing(db, nil, sleepAt("written", 3500*time.Millisecond)), names...) // which takes a renewal
			mustExec(t, admin, pgtest.DayOfKeys("", size.runs))
			sent.Clear()
			rig.WantText(t, a.ask("POST /cron/job0", "k")+fmt.Sprint(a.Ready(t.Context())), "Success", "<nil>")
			a.ask("GET /cron", "")

			planned := 0
			for statement, args := range sent.Range {
				if !strings.Contains(statement.(string), "cron_") {
					continue
				}
				var text string
				var plans []struct {
					Plan struct {
						Cost float64 `json:"Total Cost"`
					}
				}
				values := slices.DeleteFunc(args.([]any), func(arg any) bool { return reflect.TypeOf(arg).PkgPath() != "" }) // pgx's own options
				err := admin.QueryRowContext(t.Context(), "EXPLAIN (FORMAT JSON) "+statement.(string), values...).Scan(&text)
				if err != nil || json.Unmarshal([]byte(text), &plans) != nil {
					t.Fatal(err)
				}
				planned++
				t.Logf("%8.0f %.60q", plans[0].Plan.Cost, strings.TrimSpace(statement.(string)))
				if plans[0].Plan.Cost > mostCost || (size.jobs > 3 && scansLargeTable.MatchString(text)) || strings.Contains(scansLargeTable.FindString(text), "keys") {
					t.Error("that is too dear, or it scans a whole table")
				}
			}
			if planned < 6 {
				t.Errorf("only %d statements were seen", planned)
			}
		})
	}
}
