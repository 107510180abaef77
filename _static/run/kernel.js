// A page's Python kernel: from tools/serve.py if that opened the book, and else from Binder.

/** @typedef {{ binderUrl: string, repo: string, ref: string }} BinderOptions */

// A kernel that has served another page still holds that page's names and figures. The settings
// give short tracebacks in the book's colours, and show a figure even without plt.show().
const FRESH_START = `%reset -f
%xmode Plain
%colors nocolor
%matplotlib inline
__import__("matplotlib.pyplot").pyplot.close("all")`;

/** Each start of tools/serve.py stores a new one, for its own origin. */
const localToken = () => localStorage.getItem("run-here-token");

class PageKernel {
  /**
   * @param {any} core Thebe's module of that name
   * @param {BinderOptions | null} binder
   * @param {(progress: string) => void} onProgress
   * @param {() => void} onEnd
   */
  constructor(core, binder, onProgress, onEnd) {
    this.core = core;
    this.binder = localToken() ? null : binder;
    this.onEnd = onEnd;
    /** @type {any} */
    this.session = null;
    /** @type {Promise<void> | undefined} */
    this.shuttingDown = undefined;
    // With an address for MathJax, Thebe would fetch a second one from a CDN.
    this.config = core.makeConfiguration({
      mathjaxUrl: "",
      binderOptions: this.binder,
      serverSettings: { baseUrl: `${location.origin}/` },
    });
    this.rendermime = core.makeRenderMimeRegistry(this.config.mathjax);
    this.config.events.on("status", (/** @type {string} */ _, /** @type {Error} */ { message }) => {
      if (message.startsWith("Binder is: ")) onProgress(message.replace("Binder is: ", ""));
    });
    addEventListener("pagehide", () => this.disconnect());
  }

  /** Thebe remembers a server on Binder, and launches another only if that one is gone. */
  async connect() {
    if (!this.binder && !localToken()) throw new Error("This copy of the book has no server.");
    this.config.serverSettings.token = localToken();
    await this.shuttingDown;
    const server = this.core[this.binder ? "connectToBinder" : "connectToJupyter"](this.config);
    try {
      this.session = await this.openSession(server);
    } finally {
      if (!this.session) server.dispose();
    }
    this.watch(this.session);
  }

  /** After any break, what the kernel holds is unknown. @param {any} session */
  watch(session) {
    const { kernel } = session;
    const end = () => this.session === session && this.disconnect();
    kernel.disposed.connect(end);
    // The client would go back to a kernel that has crashed, and lost all its names.
    kernel.reconnect = end;
    // The client plans a retry just after this signal, and disposing of it then cancels that.
    kernel.connectionStatusChanged.connect(() => {
      if (kernel.connectionStatus !== "connected") queueMicrotask(end);
    });
  }

  /** Take over the kernel of a page that was left. Open pages share none. @param {any} server */
  async openSession(server) {
    /** @type {{ kernel: { connections: number, execution_state: string } }[]} */
    const running = await server.refreshRunningSessions();
    const left = running.find(({ kernel }) => kernel.connections === 0);
    if (!left) {
      const path = `chapters/run-here-${this.core.shortId()}.ipynb`;
      return server.startNewSession(this.rendermime, { path, kernelName: "python3" });
    }
    const session = await server.connectToExistingSession(left, this.rendermime);
    if (left.kernel.execution_state === "busy") await session.kernel.interrupt();
    return session;
  }

  shutDown() {
    // A server that does not answer shows in the next attempt to connect.
    this.shuttingDown = this.session?.shutdown().catch(console.warn);
    this.disconnect();
  }

  disconnect() {
    const { session } = this;
    if (!session) return;
    this.session = null;
    session.dispose();
    session.server.dispose();
    this.onEnd();
  }

  /**
   * Resolves to whether the code raised no error, and rejects if the kernel ends.
   * @param {string} code
   * @param {any} [area] the output area of one of Thebe's cells
   * @returns {Promise<boolean>}
   */
  execute(code, area = {}) {
    return new Promise((resolve, reject) => {
      const future = this.session.kernel.requestExecute({ code, stop_on_error: false });
      let succeeded = true;
      // An interrupt can cost the kernel's reply, but not its message that it is idle again.
      future.registerMessageHook((/** @type {any} */ { header, content }) => {
        if (header.msg_type === "error") succeeded = false;
        if (content.execution_state === "idle") resolve(succeeded);
        return true;
      });
      future.done.catch(reject);
      area.future = future;
    });
  }
}
