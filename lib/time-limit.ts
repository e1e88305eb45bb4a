/** What the work gives, or after `ms` what `onLate` returns or throws. The work itself goes on. */
export async function withTimeLimit<T>(work: Promise<T>, ms: number, onLate: () => T): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((resolve) => {
        timer = setTimeout(resolve, ms);
    });

    try {
        return await Promise.race([work, late.then(onLate)]);
    }
    finally {
        clearTimeout(timer);
    }
}
