package machinecli

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/ginmachineauth/gin-machine-auth/internal/rig"
)

func TestEachCommandHasHelpWithAnExample(t *testing.T) {
	overview := start(t, "help").exit(0)
	var names []string
	for _, match := range regexp.MustCompile(`(?m)^  (\w+) `).FindAllStringSubmatch(overview, -1) {
		names = append(names, match[1])
		rig.WantText(t, start(t, match[1]+" -h").exit(0), "Usage:", "Example:\n  app "+match[1])
	}
	const want = "dev serve schedule status runs trigger pause resume cancel rerun withdraw next token ddl issuer healthcheck version"
	if got := strings.Join(names, " "); got != want {
		t.Errorf("got the commands %s", got)
	}
}

func TestMachinectlHasNoCommandsThatRunAnAPI(t *testing.T) {
	machinectl := program{isMachinectl: true}
	for _, line := range []string{"", "serve", "dev"} {
		rig.WantNoText(t, machinectl.start(t, line).exit(2), "  serve", "  dev")
	}
}

func TestACommandRefusesAnArgumentThatItDoesNotTake(t *testing.T) {
	for _, name := range []string{"dev", "serve", "schedule", "token", "ddl", "issuer", "healthcheck", "version"} {
		rig.WantText(t, start(t, name+" now").exit(2), name+" takes no arguments")
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestACommandFailsIfItsOutputIsLost(t *testing.T) {
	issuer := underLocalIssuer(t)
	app := "APP_URL=" + start(t, "serve", issuer).url()
	for _, line := range []string{"status", "status -json", "runs report", "trigger report", "pause report", "token", "ddl", "next @daily", "version", "help", "status -h"} {
		rig.WantText(t, program{stdout: fullDisk{}}.start(t, line, issuer, app).exit(1), "could not be written: no space left")
	}
}
