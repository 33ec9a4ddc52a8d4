package simserver

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// KeepFile writes a simulator's credentials where only the user can read them,
// and returns the absolute path. The function gets the file's content, or nil if
// there is none yet. A relay that watches the file never sees half of it.
func KeepFile(dir, name string, update func(old []byte) ([]byte, error)) (string, error) {
	path, err := filepath.Abs(filepath.Join(dir, name))
	if err != nil {
		return "", err
	}
	old, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	content, err := update(old)
	if err != nil {
		return "", &fs.PathError{Op: "use", Path: path, Err: err}
	}
	if string(content) == string(old) {
		return path, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return "", err
	}
	if err := os.WriteFile(path+".new", content, 0o600); err != nil {
		return "", err
	}
	return path, os.Rename(path+".new", path)
}
