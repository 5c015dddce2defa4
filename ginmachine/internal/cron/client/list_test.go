package client

import (
	"net/http"
	"strings"
	"testing"
)

func TestTheListIsFoundUnderAnotherPathWhichIsThenTriedFirst(t *testing.T) {
	var asked []string
	c := clientOf(t, func(r *http.Request) (*http.Response, error) {
		asked = append(asked, r.URL.Path)
		if r.URL.Path == "/cron/" {
			return answering(200, `{"jobs":[]}`)(r)
		}
		return answering(404, "")(r)
	})
	for range 2 {
		if _, err := c.Jobs(t.Context()); err != nil {
			t.Error(err)
		}
	}
	if got := strings.Join(asked, " "); got != "/cron /cron/-/jobs /cron/ /cron/" {
		t.Errorf("it asked for %s", got)
	}
}

func TestTheAPIsOwnErrorIsPreferredToARedirect(t *testing.T) {
	c := clientOf(t, func(r *http.Request) (*http.Response, error) {
		if r.URL.Path == "/cron" {
			return answering(301, "")(r)
		}
		return answering(403, `{"code":"forbidden"}`)(r)
	})
	if _, err := c.Jobs(t.Context()); StatusCode(err) != http.StatusForbidden {
		t.Errorf("got %v", err)
	}
}
