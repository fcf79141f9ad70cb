import { createElement } from 'react'
import { createRoot, hydrateRoot } from 'react-dom/client'
import { Presence, Scope, Session } from 'y-jetstream'
import { persist } from 'y-jetstream/indexeddb'
import { websocket } from 'y-jetstream/websocket'
import * as sample from '../../formats/indexeddb-models.js'
import * as app from './app.js'
import * as editors from './editors.js'
import * as models from './models.js'
import * as storage from './storage.js'

// The tests' scripts run in this page, with all of this as globals.

const newSession = () => new Session({ transport: websocket(`ws://${location.host}`) })

/** Loads a scope from the local copy, as the globals `scope`, `root`, `local` and `errors`. */
async function load(name, { database = name, root = models.Doc } = {}) {
  const scope = new Scope({ name, root })
  const errors = []
  scope.onError.listen(({ code }) => errors.push(code))
  const local = persist(scope, { database })
  Object.assign(window, { scope, root: scope.root, local, errors })
  await local.loaded
}

async function goOnline() {
  const session = (window.session = newSession())
  await session.fetch(scope)
  await session.saved()
}

Object.assign(window, app, editors, models, storage, {
  ...{ createElement, createRoot, hydrateRoot, persist, Presence, Scope, sample },
  ...{ newSession, load, goOnline },
  add: (label) => root.items.push(new models.Item({ label })),
  labels: () => root.items.map(({ label }) => label).sort(),
})
