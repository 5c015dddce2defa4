package machinecli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/human"
)

// stdout keeps the error of a failed write, so that Main can fail for it.
var stdout = &checkedWriter{to: os.Stdout}

type checkedWriter struct {
	to  io.Writer
	err error
}

func (w *checkedWriter) Write(p []byte) (int, error) {
	n, err := w.to.Write(p)
	w.err = cmp.Or(w.err, err)
	return n, err
}

// say prints lines that may hold a job's or a server's text.
func say(lines ...string) {
	for _, line := range lines {
		fmt.Fprintln(stdout, printable(line))
	}
}

// printable writes as an escape each character that a terminal could take for a command.
func printable(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

// printableLines is printable for a text of our own, which keeps its line breaks.
func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n")
}

// printableJSON is printable in JSON's own escapes. JSON has already escaped those below a space.
func printableJSON(data []byte) string {
	var safe strings.Builder
	for _, r := range string(data) {
		if r < ' ' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.Encode([]rune{r}) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return safe.String()
}

func printJSON(value any) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err == nil {
		fmt.Fprintln(stdout, printableJSON(data))
	}
	return err
}

func printTable(rows [][]string) {
	w := tabwriter.NewWriter(stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(cell)
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	_ = w.Flush() // stdout keeps the error
}

// when gives a time both exactly and as seen from now, or "-" for zero.
func when(t time.Time, zone *time.Location) string {
	if t.IsZero() {
		return "-"
	}
	return human.Clock(t.In(zone)) + " (" + human.Relative(t, time.Now()) + ")"
}

func whenIfEver(t *time.Time, zone *time.Location) string {
	return when(*cmp.Or(t, &time.Time{}), zone)
}
