import { useEffect, useState } from 'react'
import type { Fragment, ScopeStatus, Session } from 'y-jetstream'
import { useModel, usePresence } from 'y-jetstream/react'
import type { Editor } from './editor.js'
import { VOTE_BUDGET } from './models.js'
import { useSignal } from './toolbar.js'

interface Props {
  editor: Editor
}

const COLORS = ['#e8590c', '#2f9e44', '#c2255c', '#7048e8', '#0c8599', '#1971c2']
const NAMES = ['Heron', 'Otter', 'Lynx', 'Finch', 'Marten', 'Ibex', 'Plover', 'Vole']
const MOST_ROWS = 30

const anyOf = (choices: string[]): string => choices[Math.floor(Math.random() * choices.length)]

/** "Saved" is the server's word that every edit is on its disk. */
export function SaveMark({ editor: { local }, status }: Props & { status: ScopeStatus }) {
  const copy = useSignal(local.onStatus, () => local.status)
  const { connection, unsaved } = status
  const online = unsaved ? 'Saving' : 'Saved'
  const word = { online, connecting: 'Connecting', offline: 'Offline', failed: 'Offline' }[
    connection
  ]
  const kept = copy.error ? 'not kept on this device' : !copy.unsaved && 'kept on this device'
  return (
    <output className={`mark ${word.toLowerCase()}`}>
      {word}
      {word === 'Offline' && kept && <small> · {kept}</small>}
    </output>
  )
}

export function OfflineSwitch({ session }: { session: Session }) {
  const [isOffline, setOffline] = useState(sessionStorage.offline === 'true')
  useEffect(() => {
    sessionStorage.offline = isOffline
    if (isOffline) session.disconnect()
    else session.connect()
  }, [session, isOffline])
  return (
    <label className="button">
      <input
        type="checkbox"
        role="switch"
        checked={isOffline}
        onChange={() => setOffline(!isOffline)}
      />
      Work offline
    </label>
  )
}

export function OpenFile({ editor }: Props) {
  const open = ({ target }: { target: HTMLInputElement }): void => {
    for (const file of target.files ?? []) void editor.open(file)
    target.value = ''
  }
  return (
    <label className="button">
      Open Excalidraw…
      <input type="file" onChange={open} />
    </label>
  )
}

export function VoteBudget({ editor: { board } }: Props) {
  const cast = useModel(board, ({ votes }) => votes.length)
  return (
    <button title="Clear the votes" className="budget" onClick={() => board.votes.replace([])}>
      Votes {cast}/{VOTE_BUDGET}
    </button>
  )
}

export function People({ editor: { presence } }: Props) {
  const peers = usePresence(presence, (snapshot) => snapshot.peers)
  const [name, setName] = useState(() => sessionStorage.getItem('name') ?? anyOf(NAMES))
  const [color] = useState(() => sessionStorage.getItem('color') ?? anyOf(COLORS))
  useEffect(() => {
    Object.assign(sessionStorage, { name, color })
    presence.set({ name, color })
    // CodeMirror's binding labels a caret from this key.
    presence.awareness.setLocalStateField('user', { name, color, colorLight: `${color}33` })
  }, [presence, name, color])
  return (
    <>
      {Array.from(peers, ([client, peer]) => (
        <span key={client} className="avatar" title={peer.name} style={{ background: peer.color }}>
          {[...peer.name][0]}
        </span>
      ))}
      <input
        aria-label="Your name"
        style={{ color }}
        maxLength={40}
        value={name}
        onChange={({ target }) => setName(target.value)}
      />
    </>
  )
}

export function Fragments({ editor: { scope } }: Props) {
  const [rows, setRows] = useState<(Fragment & { key: number; local: boolean })[]>([])
  useEffect(() => {
    let count = 0
    return scope.onChanges.listen((fragments, { local }) => {
      const news = fragments.slice(-MOST_ROWS).map((each) => ({ ...each, local, key: count++ }))
      setRows((old) => [...news.reverse(), ...old].slice(0, MOST_ROWS))
    })
  }, [scope])
  return (
    <details className="card fragments" open={innerWidth >= 1100}>
      <summary>Fragments</summary>
      {rows.length === 0 && <p>Each change to the board shows here.</p>}
      <ol>
        {rows.map(({ key, local, type, clsName, uuid, properties }) => (
          <li key={key} className={local ? 'local' : 'remote'}>
            <b>{local ? 'local' : 'remote'}</b> {type} {clsName} <i>{uuid.slice(-6)}</i>
            <code>{JSON.stringify(properties).slice(0, 120)}</code>
          </li>
        ))}
      </ol>
    </details>
  )
}

export function Notices({ editor, status: { error } }: Props & { status: ScopeStatus }) {
  const { view, board, local } = editor
  const message = useModel(view, () => view.message)
  const isEmpty = useModel(board, ({ items }) => items.length === 0)
  const copyError = useSignal(local.onStatus, () => local.status.error)
  useEffect(() => {
    const timer = setTimeout(() => (view.message = null), 8000)
    return () => clearTimeout(timer)
  }, [view, message])

  const isStale = [error, copyError].some((each) => each?.code === 'document-replaced')
  const startAfresh = () => void local.clear().then(() => location.reload())
  const text = isStale ? 'The server has replaced this board.' : (error?.message ?? message)
  return (
    <>
      {isEmpty && (
        <p className="hint">
          Pick a shape or a note below, and click here.
          <small>Then open this address in a second window.</small>
        </p>
      )}
      {text && (
        <p className="notice" role="alert">
          {text}
          {isStale && <button onClick={startAfresh}>Discard the copy on this device</button>}
        </p>
      )}
    </>
  )
}
