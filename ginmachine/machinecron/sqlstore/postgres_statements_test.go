package sqlstore_test

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/machinecron/sqlstore"
	"github.com/ginmachineauth/gin-machine-auth/internal/pgtest"
	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

// mostCost is half of jit_above_cost. Past that default, PostgreSQL compiles a statement each time.
const mostCost = 50_000

var scansLargeTable = regexp.MustCompile(`"Node Type": "Seq Scan",[^{}]*"Relation Name": "cron_(keys|runs)"`)

func TestEachStatementsPlanIsCheapOnFullTables(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for _, size := range []struct{ jobs, runs int }{
		{jobs: 1, runs: 100_000},
		{jobs: 3, runs: 100_000},
		{jobs: 30, runs: 8640},
		{jobs: 1000, runs: 100},
	} {
		t.Run(fmt.Sprint(size.jobs, " jobs"), func(t *testing.T) {
			server := newPostgres(t) // its ANALYZE would lock the tables of other tests
			db, sent := openTraced(t, server.URL())
			admin := server.DB()
			var names []string
			for i := range size.jobs {
				names = append(names, fmt.Sprint("job", i))
			}
			mustExec(t, admin, `CREATE TABLE bills (run text)`)
			a := newAPI(t, sqlstore.Postgres(db), billing(db, nil, func(place string) error {
				if place == "written" {
					awaitRenewal(t, admin, "job0")
				}
				return nil
			}), names...)
			mustExec(t, admin, pgtest.DayOfKeys("", size.runs))
			sent.latest.Clear()
			rig.WantText(t, a.ask("POST /cron/job0", "k")+fmt.Sprint(a.Ready(t.Context())), "Success", "<nil>")
			a.ask("GET /cron", "")

			planned := 0
			for text, args := range sent.latest.Range {
				for statement := range strings.SplitSeq(text.(string), ";\n") {
					if !strings.Contains(statement, "cron_") {
						continue
					}
					planned++
					plan, cost := explain(t, admin, statement, args.([]any))
					// With few jobs, the table of runs is so small that a scan is right.
					scan := scansLargeTable.FindString(plan)
					if cost > mostCost || strings.Contains(scan, "keys") || (size.jobs > 3 && scan != "") {
						t.Errorf("this costs %.0f, or scans a whole table: %s", cost, statement)
					}
				}
			}
			if planned < 10 {
				t.Errorf("only %d statements were seen", planned)
			}
		})
	}
}

func explain(t *testing.T, db *sql.DB, statement string, args []any) (plan string, cost float64) {
	t.Helper()
	isOptionOfPgx := func(arg any) bool { return reflect.TypeOf(arg).PkgPath() != "" }
	err := db.QueryRowContext(t.Context(), "EXPLAIN (FORMAT JSON) "+statement, slices.DeleteFunc(args, isOptionOfPgx)...).Scan(&plan)
	var decoded []struct {
		Plan struct {
			Cost float64 `json:"Total Cost"`
		}
	}
	if err := errors.Join(err, json.Unmarshal([]byte(plan), &decoded)); err != nil {
		t.Fatal(err)
	}
	return plan, decoded[0].Plan.Cost
}
