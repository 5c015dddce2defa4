package pgtest

import "testing"

func TestServersFromOneTemplateShareNoData(t *testing.T) {
	for range 2 {
		t.Run("", func(t *testing.T) {
			if _, err := New(t, "-F").DB().ExecContext(t.Context(), `CREATE ROLE app; CREATE TABLE bills (night date)`); err != nil {
				t.Error(err)
			}
		})
	}
}
