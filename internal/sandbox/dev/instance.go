// Package dev runs a receiver with no settings. It keeps a folder with private servers, demo credentials, and the file
// running.json, by which other commands find the running receiver.
package dev

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// Folder is where `receiver dev` keeps its files, relative to the working folder.
const Folder = ".receiver"

var instancePath = filepath.Join(Folder, "running.json")

// Instance tells commands run in the same folder how to reach a running `receiver dev`. Its file holds secrets, so the
// file is readable by its owner alone, and is removed on exit.
type Instance struct {
	WebhookURL  string `json:"webhook_url"`
	ListenAddr  string `json:"listen_addr"`
	DatabaseURL string `json:"database_url"`
	RedisURL    string `json:"redis_url"`
	Store       string `json:"store"`
	APIKey      string `json:"api_key"`
	APISecret   string `json:"api_secret"`
	// Demo is true if the credentials were made up for this folder. Such credentials are never sent to AllScale.
	Demo bool `json:"demo"`
	// StandInURL is set with demo credentials.
	StandInURL string `json:"stand_in_url"`
	// These are the running receiver's RECONCILE_GRACE, WATCH_PAYMENTS and IGNORE_CASES.
	Grace         time.Duration `json:"grace"`
	WatchPayments bool          `json:"watch_payments"`
	IgnoreCases   string        `json:"ignore_cases"`
}

// ErrRestart means that a running dev cannot follow a change between demo and real credentials.
var ErrRestart = errors.New("the credentials have changed between demo and real ones since `receiver dev` started: restart it")

// Running returns the instance that runs in this folder, if one does.
func Running() (instance Instance, running bool) {
	lock, err := os.Open(lockPath)
	if err != nil {
		return Instance{}, false
	}
	defer lock.Close()
	// The lock decides, since running.json can outlive a killed process and the lock cannot.
	if tryLock(lock, syscall.LOCK_SH) {
		return Instance{}, false
	}
	found, err := readJSON(instancePath, &instance)
	return instance, found && err == nil
}

func tryLock(file *os.File, how int) bool {
	return syscall.Flock(int(file.Fd()), how|syscall.LOCK_NB) == nil
}

func readJSON[T Instance | memory](path string, into *T) (found bool, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, json.Unmarshal(data, into)
}

func writeJSON[T Instance | memory](path string, value T) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
