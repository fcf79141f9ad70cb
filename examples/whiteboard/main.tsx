import { StrictMode, useEffect, useState } from 'react'
import { createRoot } from 'react-dom/client'
import { Session } from 'y-jetstream'
import { useScope } from 'y-jetstream/react'
import { websocket } from 'y-jetstream/websocket'
import { Canvas } from './canvas.js'
import { Editor } from './editor.js'
import { schema } from './models.js'
import {
  Fragments,
  Notices,
  OfflineSwitch,
  OpenFile,
  People,
  SaveMark,
  VoteBudget,
} from './panels.js'
import { Toolbar, Zoom } from './toolbar.js'

const name = new URLSearchParams(location.search).get('board') || 'main'
const session = new Session({
  transport: websocket(`${location.origin.replace('http', 'ws')}/sync`),
})
if (sessionStorage.offline === 'true') session.disconnect()

function Whiteboard() {
  const { scope, status } = useScope(session, { name, ...schema })
  const [editor, setEditor] = useState<Editor>()
  useEffect(() => {
    const opened = new Editor(scope)
    setEditor(opened)
    return () => opened.close()
  }, [scope])
  if (!editor) return null

  return (
    <>
      <Canvas editor={editor} />
      <header>
        <div className="card">
          <h1>{name}</h1>
          <SaveMark editor={editor} status={status} />
          <hr />
          <OfflineSwitch session={session} />
          <OpenFile editor={editor} />
        </div>
        <div className="card">
          <VoteBudget editor={editor} />
          <hr />
          <People editor={editor} />
        </div>
      </header>
      <Fragments editor={editor} />
      <Zoom editor={editor} />
      <Toolbar editor={editor} />
      <Notices editor={editor} status={status} />
    </>
  )
}

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <Whiteboard />
  </StrictMode>,
)
void navigator.serviceWorker?.register('/service-worker.js')
