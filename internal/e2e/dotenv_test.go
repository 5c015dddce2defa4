package e2e

import (
	"os"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestTheServicesOwnCodeSeesTheVariablesOfDotenv(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write(t, dir+"/.env", "REPORT_SCHEDULE=@yearly\n") // which only the jobs in testdata read
	startBinary(t, built(t, testApp), dir, "dev").await("job scheduled job=report schedule=@yearly")
}

func TestTheExampleDotenvWorksWhenAShellSourcesIt(t *testing.T) {
	t.Parallel()
	example, err := os.ReadFile(root + "/.env.example")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	write(t, dir+"/sourced", "set -ae\n"+string(example)+"\nexec "+built(t, testApp))
	startBinary(t, rig.Need(t, "sh"), dir, "sourced").await("job succeeded")
}
