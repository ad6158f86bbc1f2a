//! Keeps the nftables tables for NAT and the filters as the gateway has loaded them.

use anyhow::Result;
use serde_json::Value;

use super::{
    changes::ChangeListener,
    nft::{self, Family},
};

/// The script that is in force, and what the kernel made of it.
pub(super) struct Ruleset {
    script: String,
    /// The listing of each family's table, from just after the script was loaded.
    listings: [Value; 2],
    changes: ChangeListener,
    /// Whether the tables have been found changed, and have not been put right yet.
    is_damaged: bool,
    /// Whether damaged tables have been put right since [`Self::mend`] last returned.
    was_restored: bool,
}

impl Ruleset {
    pub fn new() -> Result<Self> {
        Ok(Self {
            script: String::new(),
            listings: Default::default(),
            changes: ChangeListener::for_nftables()?,
            is_damaged: false,
            was_restored: false,
        })
    }

    /// Puts a script in force, unless it is already.
    pub async fn apply(&mut self, script: String) -> Result<()> {
        if script == self.script {
            return Ok(());
        }
        // A script replaces only the gateway's own rules. Whatever else someone has put into the
        // tables must be found before the new listings would take it for granted.
        self.check().await;
        self.load(script).await
    }

    /// Loads the script again if someone else has changed or removed the tables.
    ///
    /// Returns whether the tables have been restored since the last call.
    pub async fn mend(&mut self) -> Result<bool> {
        self.check().await;
        if self.is_damaged {
            self.load(self.script.clone()).await?;
        }
        Ok(std::mem::take(&mut self.was_restored))
    }

    /// Compares the tables with their listings, if anything in nftables has changed.
    async fn check(&mut self) {
        if !self.changes.take_changes() || self.script.is_empty() || self.is_damaged {
            return;
        }
        if list_tables().await != self.listings {
            tracing::warn!("its nftables tables have been changed or removed; restoring them");
            self.is_damaged = true;
        }
    }

    /// Loads a script, in one transaction with the removal of any damaged tables.
    async fn load(&mut self, script: String) -> Result<()> {
        let mut commands = String::new();
        if self.is_damaged {
            commands = nft::render_removal(Family::Ip) + &nft::render_removal(Family::Ip6);
        }
        nft::load(&(commands + &script)).await?;
        self.was_restored |= self.is_damaged;
        self.script = script;
        self.listings = list_tables().await;
        // Every script has an IPv4 table, so someone has removed it in between.
        self.is_damaged = self.listings[0].is_null();
        Ok(())
    }
}

/// Lists the rules of both families' tables.
async fn list_tables() -> [Value; 2] {
    let mut listings: [Value; 2] =
        tokio::join!(nft::list(Family::Ip), nft::list(Family::Ip6)).into();
    for listing in &mut listings {
        nft::remove_state(listing);
    }
    listings
}
